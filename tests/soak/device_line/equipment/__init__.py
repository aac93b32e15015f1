"""Devices, each behind its wire protocol. They share no code with firmware or simulators."""
