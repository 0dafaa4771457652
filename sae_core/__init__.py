"""Small-area estimates for Voting Rights Act Section 203. The public names are listed in docs/api.md."""
