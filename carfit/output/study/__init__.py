"""What a simulation study writes: results.csv, summary.json, figures and verdicts."""
