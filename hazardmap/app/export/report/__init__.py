"""`report.html`: the answer, the evidence for it, and how it was reached."""
