"""What every command does around its stages: inputs, outputs, configs and dry runs. Private."""
