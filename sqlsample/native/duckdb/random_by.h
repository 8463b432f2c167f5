#pragma once
#include "bind.h"

bool set_random_by_callbacks(Handle scalar_function, Handle *error);
