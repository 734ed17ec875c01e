"""Readers for tables in delimited text, workbooks and Parquet, and parsers for the numbers and times in them."""
