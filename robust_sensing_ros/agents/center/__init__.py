"""The fusion center: the team's evidence in, verdicts and the certified map out."""
