"""The configs and manifests of CULAR, Cornell University Library's archival repository."""
