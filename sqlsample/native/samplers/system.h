/* All that the library needs of the operating system. */
#pragma once
#include "common.h"

/* Fills the words from the system's generator. False if that fails, as it may in a sandbox. */
bool system_entropy(uint64_t words[4]);

/* A poor substitute, which differs between moments and between processes. */
uint64_t system_time_and_process(void);

/* Lets another thread run. */
void system_yield(void);

/* The first call runs `task`, and other threads wait for it. Each forked child runs it again.
 * Every call must pass the same task. */
void system_once_per_process(void (*task)(void));
