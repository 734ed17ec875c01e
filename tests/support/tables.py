"""Tables, written as other programs write them."""

import csv
import io

import openpyxl


def plain(tracks):
    return list(tracks.names), tracks.times.tolist(), tracks.lines.points.tolist()


def delimited(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()
