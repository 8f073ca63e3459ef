"""Setting a site up: from a survey table to a site, and what is wrong with one."""

from dlm.io.survey.draft import draft_site, reference_sources
from dlm.io.survey.findings import Finding, check_site
from dlm.io.survey.table import Survey, read_survey

__all__ = ["Finding", "Survey", "check_site", "draft_site", "read_survey", "reference_sources"]
