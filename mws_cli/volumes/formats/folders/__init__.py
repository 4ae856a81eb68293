"""Write the formats that are folders of chunk files, on a disk or in a bucket, with pyramids."""
