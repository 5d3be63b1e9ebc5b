"""The AWS side of a campaign: the calls, the live device, and results in S3."""
