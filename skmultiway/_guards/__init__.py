"""The checks that every fit passes through. They refuse or return findings, and never warn."""
