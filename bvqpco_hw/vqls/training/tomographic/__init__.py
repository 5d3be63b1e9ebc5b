"""Training on a device by Gauss-Newton steps, whose matrix the host builds by tomography."""
