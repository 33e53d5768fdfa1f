import pandas as pd
import pytest

import fcscore


def test_a_doubt_about_a_sheet_is_located_at_its_workbook(tmp_path, daily, off_by_one):
    book = tmp_path / "book.xlsx"
    with pd.ExcelWriter(book, engine="xlsxwriter") as writer:
        off_by_one(daily).assign(width=0.5).to_excel(writer, sheet_name="f", index=False)
    with pytest.warns(fcscore.FcscoreWarning) as caught:
        fcscore.evaluate(f"{book}#f", obs=daily)
    (doubt,) = [entry.message for entry in caught if entry.message.code == "unused-column"]
    assert [(at.file, at.part) for at in doubt.locations] == [(str(book), "sheet 'f'")]
