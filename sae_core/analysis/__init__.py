"""One group from domains to result tables: the steps that a job schedules."""
