"""Writing rows as the workbooks and folders that people type."""

import csv

import openpyxl


def write_workbook(path, sheets):
    """A cell given as (value, format) gets that number format."""
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, 1):
            for at, value in enumerate(row, 1):
                cell = sheet.cell(number, at, value[0] if isinstance(value, tuple) else value)
                if isinstance(value, tuple):
                    cell.number_format = value[1]
    book.save(path)
    return path


def write_csv(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def write_folder(path, sheets):
    path.mkdir()
    for title, rows in sheets.items():
        write_csv(path / f"{title}.csv", rows)
    return path
