import numpy as np
import pytest

from cia_graph import DataWarning
from cia_graph.models.periods import days_of
from cia_graph.planning.holidays import calendar_of

pytestmark = pytest.mark.filterwarnings("error")

SPAN = np.array(["2024-01-01", "2024-06-30"], "datetime64[s]")


@pytest.mark.parametrize(
    ("country", "date", "counts_as"),
    [
        ("DK", "2024-03-09", 5),
        ("SA", "2024-03-08", 6),  # A Friday.
        ("SA", "2024-03-09", 5),
        ("SA", "2024-03-10", 0),
        ("IL", "2024-03-09", 6),
        ("CN", "2024-02-04", 2),  # A Sunday that was worked, for the New Year.
        ("gb-eng", "2024-04-01", 6),
        ("DE-Augsburg", "2024-08-08", 6),
    ],
)
def test_each_date_counts_as_in_its_country(country, date, counts_as):
    day = days_of(np.array([date], "datetime64[s]"))
    assert calendar_of(country, SPAN).weekdays(day) == [counts_as]


@pytest.mark.parametrize("region", ["GB-ENG", "CH-ZH", "CA-ON"])
def test_a_country_of_regional_holidays_names_its_regions(region):
    with pytest.warns(DataWarning, match=region):
        calendar_of(region[:2], SPAN)
