"""Models, results and reports drawn for people: terminal, notebook, figure and page."""
