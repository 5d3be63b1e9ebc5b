"""What runs: from the consent to pay, through rounds of trials, to jobs on a device."""
