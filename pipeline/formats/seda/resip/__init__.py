"""The inputs of Resip, VITAM's desktop tool for making SIPs, read as it reads them."""
