"""Each solver takes a problem and yields drafts of a law. None sees a verdict."""
