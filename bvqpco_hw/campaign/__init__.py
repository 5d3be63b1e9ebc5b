"""Configuration, ledger, runner, plan and budget."""
