"""Why a rule recommends what it does: contributions, drivers and a readable tree."""
