"""A report as CSV: a row for each link, or for each group of incidents."""

from dest_agent.history.rows import csv_of
from dest_agent.report.models import IncidentGroup, Percentiles, Period, ServiceReport

_OF_A_LINK = ["link", *(name for name in Period.model_fields if name != "figures")]
_OF_A_LINK += ["removed", "stored_from", "starts_before_history"]


def links_csv(report: ServiceReport) -> str:
    figures = [f"{figure.name}_{name}" for figure in report.figures for name in Percentiles.model_fields]
    rows = (
        link.model_dump(mode="json", include=set(_OF_A_LINK))
        | {f"{figure}_{name}": value for figure, spread in link.figures.items() for name, value in spread or ()}
        for link in report.links
    )
    return csv_of([*_OF_A_LINK, *figures], rows)


def incidents_csv(report: ServiceReport) -> str:
    rows = ({"link": link.link} | group.model_dump(mode="json") for link in report.links for group in link.incidents)
    return csv_of(["link", *IncidentGroup.model_fields], rows)
