"""MATPOWER, PowerModelsACDC, PGLib-HVDC and MatACDC cases, read as data and never run."""
