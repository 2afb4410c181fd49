"""What users do with a run: start it, resume it, merge its parts and estimate its cost."""
