"""NIfTI and MRC: formats of volumes, which say where in space each voxel lies."""
