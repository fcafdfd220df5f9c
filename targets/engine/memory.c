// The JavaScript heap: musl's malloc, with a small store of freed blocks in front of it.
// musl gives memory back to the kernel at once, so without the store every record would cost an mmap and page faults.
#include <stdlib.h>
#include <string.h>

#include "layer.h"

// Sizes are rounded up to a class: steps of 8 bytes up to 128, and from there eight steps to each power of two.
enum { STEPS = 8, SMALLEST_STEP = 8, LARGEST_CLASS = 1 << 17, CLASS_COUNT = 96 };

// The sanitizer must see each block's true size, and its end of life.
#ifdef __SANITIZE_ADDRESS__
enum { STORE_BYTES = 0 };
#else
enum { STORE_BYTES = 384 * 1024 };
#endif

typedef struct Block {
  _Alignas(8) size_t size;
  // The next of its class while it is stored, and the block itself while it is in use.
  struct Block *link;
} Block;

typedef struct {
  size_t size, index;
} Class;

// Only the engine's own thread allocates.
static Block *store[CLASS_COUNT];
static size_t stored_bytes;

// `size` is from 1 to LARGEST_CLASS.
static Class class_of(size_t size) {
  size_t steps = (size - 1) / SMALLEST_STEP, doublings = 0;
  for (; steps >= 2 * STEPS; steps /= 2) doublings++;
  return (Class){((steps + 1) * SMALLEST_STEP) << doublings, doublings * STEPS + steps};
}

static Block *block_of(const void *data) {
  Block *block = (Block *)data - 1;
  if (block->link != block) abort();
  return block;
}

static void empty_store(void) {
  for (size_t i = 0; i < CLASS_COUNT; i++) {
    for (Block *block; (block = store[i]);) {
      store[i] = block->link;
      free(block);
    }
  }
  stored_bytes = 0;
}

static void *allocate(JSMallocState *state, size_t size) {
  bool fits = size <= SIZE_MAX / 2 && size <= state->malloc_limit && state->malloc_size <= state->malloc_limit - size;
  if (size == 0 || !fits) return NULL;
  Block *block = NULL;
  if (size <= LARGEST_CLASS && STORE_BYTES > 0) {
    Class class = class_of(size);
    size = class.size;
    if ((block = store[class.index])) {
      store[class.index] = block->link;
      stored_bytes -= sizeof *block + size;
    }
  }
  if (!block && !(block = malloc(sizeof *block + size))) return NULL;
  *block = (Block){size, block};
  state->malloc_count++;
  state->malloc_size += sizeof *block + size;
  return block + 1;
}

static void release(JSMallocState *state, void *data) {
  if (!data) return;
  Block *block = block_of(data);
  size_t bytes = sizeof *block + block->size;
  state->malloc_count--;
  state->malloc_size -= bytes;
  if (block->size > LARGEST_CLASS || STORE_BYTES == 0) {
    free(block);
    return;
  }
  // What has gathered is of sizes that the program has stopped asking for.
  if (stored_bytes + bytes > STORE_BYTES) empty_store();
  size_t index = class_of(block->size).index;
  block->link = store[index];
  store[index] = block;
  stored_bytes += bytes;
}

static size_t usable_size(const void *data) { return data ? block_of(data)->size : 0; }

static void *resize(JSMallocState *state, void *data, size_t size) {
  size_t old_size = usable_size(data);
  if (size <= old_size && size > old_size / 2) return data;
  void *moved = allocate(state, size);
  if (!moved && size > 0) return NULL;
  if (moved && data) memcpy(moved, data, size < old_size ? size : old_size);
  release(state, data);
  return moved;
}

const JSMallocFunctions heap_functions = {allocate, release, resize, usable_size};
