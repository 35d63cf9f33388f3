"""The built-in studies. Views, help and the report come from this list, which imports nothing heavy."""

from tickloom.studies.anomaly import AnomalyStudy
from tickloom.studies.base import BaseStudy
from tickloom.studies.crosslisted import CrossListedStudy
from tickloom.studies.fix import FixStudy
from tickloom.studies.leadlag import LeadLagStudy
from tickloom.studies.spoofing import SpoofingStudy

BUILT_IN: tuple[BaseStudy, ...] = (SpoofingStudy(), AnomalyStudy(), LeadLagStudy(), CrossListedStudy(), FixStudy())
