"""The report: each link's availability, figures and incidents over a month, or another range."""
