# No C types. It is compiled because it calls the machine, whose portable body must stay unloaded.
