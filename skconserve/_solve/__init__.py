"""Choose terms, fit their numbers, name curves and round the result, for any regression."""
