"""The pages for people: the front page, signing in, and a job's report."""
