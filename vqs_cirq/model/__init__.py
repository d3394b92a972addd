"""The physical model: ansätze, operators and dynamics, checked from any form that a user gives."""
