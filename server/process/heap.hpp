#pragma once

#include <cstddef>

// How much the process has allocated, which is what `maxmemory` limits. A program that links the
// server gets an operator new that counts, so two servers in one process share the count.
// Any thread may call these.
namespace cairn::server::heap {

// Right to within a few kilobytes for each other thread.
std::size_t used();
// The most that peak() has seen since reset_peak().
std::size_t peak();
void reset_peak();

// As realloc, for a library that does not use operator new. A size of 0 frees.
void* resize(void* block, std::size_t size);

// Gives this thread's free pages back to the system.
void release();
// The same if the heap has shrunk since. Each thread that allocates calls it now and then.
void release_if_shrunk();
bool has_shrunk();

// Makes every page go back as soon as it is free. Then each large block costs page faults.
void keep_tight(bool is_tight);

// Whether free pages can go back at once, so that the process's size says something about the heap.
bool returns_pages();
const char* allocator_name();

}  // namespace cairn::server::heap
