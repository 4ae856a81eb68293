"""The U-Net of the paper: training and prediction. Only `settings` imports without PyTorch."""
