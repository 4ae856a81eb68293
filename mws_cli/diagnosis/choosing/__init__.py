"""Which flags to use. All advice that mws gives comes from here."""
