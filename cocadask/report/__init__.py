"""Results for people: text summaries, the HTML report and exported tables. Private."""
