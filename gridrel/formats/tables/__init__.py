"""The cells, sheets and tables of CSV files and workbooks."""
