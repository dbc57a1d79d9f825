"""A small crawler for the tests of batches, whose numbers may be traced."""

import hydrostat as hs

NOSE = (0.4, 0.05, 0.05)


def grub(young=5e4, friction=0.6, velocity=(0, 0, 0), **options):
    mesh = hs.shapes.box((0.4, 0.1, 0.1), (8, 2, 2)).on_ground()
    fibers = hs.layouts.longitudinal(mesh, count=4, segments=1, radius=0.05, strength=1e4)
    material = hs.materials.StableNeoHookean(young, 0.4)
    body = hs.Body(mesh, material, fibers=fibers, velocity=velocity, self_contact=False)
    return hs.World([body], [hs.Plane(friction=friction)], **options)


def nose_up(world, height=0.06):
    reach = hs.goals.position(world, height, axes="z", point=NOSE, settle=0.05)
    return reach + hs.goals.effort()


def controlled(young, friction, speed, height):
    world = grub(young, friction, (speed, 0, 0), solver="device")
    return hs.rollout(world, 3, goal=nose_up(world, height))
