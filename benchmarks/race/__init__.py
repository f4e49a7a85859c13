"""Races the working tree's default method against that of a commit, in pairs on the same seeds."""
