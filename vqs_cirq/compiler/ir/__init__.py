"""The intermediate representation: a program's gates as factors and fused interactions on wires."""
