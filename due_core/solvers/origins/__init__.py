"""Several origins: each in turn answers the others' traffic, until the certificate holds."""
