"""The pre-flight: the verdict and the outcome codes that VITAM would give a SIP. `preflight.check_sip` runs it."""
