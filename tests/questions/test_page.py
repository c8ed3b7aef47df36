"""The page of questions, in Chromium."""

from pathlib import Path

from tests.helpers import table

NAMES = ("--colors", "6e553c,468c3c", "--names", '=1+1=6e553c,</script><b>lé"af=468c3c')


def test_keys_answer_and_the_answers_survive_a_reload_and_are_saved(segment, page):
    segment("in", *NAMES, "--check", 5)
    page.goto(Path("outputs/check.html").absolute().as_uri())
    assert page.locator("#classes bdi").all_inner_texts() == ["=1+1", '</script><b>lé"af', "None of these"]
    for key in "1", "1", "ArrowLeft", "2", " ":
        page.keyboard.press(key)
    page.reload()
    assert page.inner_text("#left") == "2 left of 5, 1 skipped"
    assert page.locator("[aria-pressed=true]").count() == 0
    page.keyboard.press("0"), page.click("#classes button")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("c.csv")
    assert [row["name"] for row in table("c.csv")] == ["'=1+1", '</script><b>lé"af', "", "-", "'=1+1"]
    assert "against 4 answers" in segment("in", *NAMES, "--truth", "c.csv").out
    assert page.problems == []


def test_new_questions_do_not_lose_unsaved_answers(segment, page):
    segment("in", "--model", "m.json", "--ask", 4)
    page.goto(Path("outputs/questions.html").absolute().as_uri())
    page.keyboard.press("3")
    segment("in", "--model", "m.json", "--ask", 6)
    page.reload()
    with page.expect_download() as download:
        page.click("#earlier button")
    assert [row["name"] for row in table(download.value.path())] == ["spot", "", "", ""]
