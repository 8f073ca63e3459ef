"""Setting a site up: from a survey table to a site, and what is wrong with one."""

from dlm.io.survey.draft import draft_site
from dlm.io.survey.findings import Finding, check_site
from dlm.io.survey.table import read_survey

__all__ = ["Finding", "check_site", "draft_site", "read_survey"]
