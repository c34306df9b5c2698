"""The ways to deliver a notice: mail, a webhook and Jira."""
