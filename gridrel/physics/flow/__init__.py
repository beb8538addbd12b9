"""The power flow: the moment right after a fault, under the controls."""
