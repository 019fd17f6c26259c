"""What is done to blocks of rows, whatever their format: joining, selecting, collecting."""
