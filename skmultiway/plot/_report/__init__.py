"""The report on a fitted model: its evidence, the verdict, the sections, and the page."""
