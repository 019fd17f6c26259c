"""BAM and CRAM: `opening` checks them and makes the parts, and `counting` reads one part."""
