"""Fitting: its calibration, and the measles model beside an independent filter and pypomp."""
