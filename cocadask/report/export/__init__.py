"""The export: tables, gene sets and a workbook."""
