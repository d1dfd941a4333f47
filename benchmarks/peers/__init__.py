"""What users would run without cocadask. Each module is a script: INPUT OUTPUT."""
