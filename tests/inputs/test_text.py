import datetime

from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.text import content_of_texts, parse_date

SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%-d-%-m-%Y", "%d %b %Y", "%-d-%b-%Y", "%B %-d, %Y"]
TIMES = {
    "": (0, 0, 0),
    " %H:%M": (0, 5, 0),
    " %-H:%M:%S": (9, 5, 7),
    " %-I:%M %p": (0, 30, 0),
    ", %I:%M:%S%p": (23, 5, 7),
}


def test_every_spelling_is_the_time_that_it_was_made_from():
    times = {
        (moment := datetime.datetime(2019, month, 24, *time, tzinfo=datetime.UTC)).strftime(
            day + clock
        ): moment.replace(tzinfo=None)
        for month in (2, 5, 9, 12)
        for day in SPELLINGS
        for clock, time in TIMES.items()
    }
    assert {content_of_texts({text}) for text in times} == {Content.DATES, Content.EITHER_FIRST}
    times |= dict.fromkeys(["31/02/2019", "2/24/2019", "24/02/19", "24 Foo 2019", "24/02/2019 25:00", "2019", ""])
    assert {text: parse_date(text, Content.DAY_FIRST) for text in times} == times
